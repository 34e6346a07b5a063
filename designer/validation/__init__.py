"""Model validation: whether a log is what the model predicts, judged by the innovations."""
