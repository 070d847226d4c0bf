"""One file per paper, the training loop, the saved model and prediction."""
