FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY core /src/core
COPY problems /src/problems
COPY storage /src/storage
COPY experiments /src/experiments
COPY app /src/app
COPY docs /src/docs
COPY examples /src/examples
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[petab,bbob,minion,dask,postgres]" \
    && rm -rf /src \
    && useradd --create-home --uid 1000 eacop \
    && install --directory --mode 700 --owner eacop --group eacop /workspace

USER eacop
ENV EACOP_HOME=/workspace
WORKDIR /workspace
VOLUME /workspace
EXPOSE 8501

HEALTHCHECK --interval=30s --timeout=5s --start-period=30s \
    CMD ["python", "-I", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8501/_stcore/health', timeout=4)"]

# Listening beyond loopback needs a password: set EACOP_PASSWORD, or read the generated one in the log.
CMD ["eacop", "dashboard", "--host", "0.0.0.0", "--port", "8501", "--no-browser"]
