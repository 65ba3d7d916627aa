"""What a program calls. It joins the solver to result folders, reports and MLflow."""
