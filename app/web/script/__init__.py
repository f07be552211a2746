"""The script that Streamlit runs. It stands alone because Streamlit puts its folder on `sys.path`."""
