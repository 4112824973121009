"""Running many jobs so that none is lost: on worker processes or a cluster, into a folder and MLflow."""
