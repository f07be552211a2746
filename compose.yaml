# A team's set-up: the dashboard, an MLflow server and PostgreSQL. See docs/cluster.md.
#   EACOP_PASSWORD=... POSTGRES_PASSWORD=... docker compose up --build --detach
# POSTGRES_PASSWORD goes into URLs, so use letters and digits only.

x-eacop: &eacop
  build: .
  init: true
  restart: unless-stopped

services:
  dashboard:
    <<: *eacop
    environment:
      EACOP_PASSWORD: ${EACOP_PASSWORD:?Choose a password for the dashboard}
      EACOP_DATABASE_URL: postgresql://eacop:${POSTGRES_PASSWORD}@postgres/eacop
      MLFLOW_TRACKING_URI: http://mlflow:5000
    ports: ["8501:8501"]
    volumes: ["workspace:/workspace"]
    depends_on:
      postgres: { condition: service_healthy }
      mlflow: { condition: service_started }

  # The same image, so that MLflow's server and its client are one version.
  mlflow:
    <<: *eacop
    command: [mlflow, server, --host, 0.0.0.0, --port, "5000", --workers, "2"]
    environment:
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg://eacop:${POSTGRES_PASSWORD}@postgres/mlflow
      MLFLOW_SERVER_ALLOWED_HOSTS: mlflow:5000
      MLFLOW_DISABLE_TELEMETRY: "true"
    # This server asks for no password, so its port is not published.
    volumes: ["artifacts:/workspace"]
    healthcheck:
      test: [CMD, python, -I, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:5000/health')"]
      start_period: 60s
    depends_on:
      postgres: { condition: service_healthy }

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: eacop
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Choose a password for the database}
    configs:
      - { source: mlflow-database, target: /docker-entrypoint-initdb.d/mlflow.sql }
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, eacop]
      interval: 5s
      retries: 20

configs:
  mlflow-database:
    content: CREATE DATABASE mlflow;

volumes:
  workspace:
  artifacts:
  postgres:
