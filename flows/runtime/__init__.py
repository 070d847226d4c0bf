"""What flows run on: servers, processes, locks and DVC."""
