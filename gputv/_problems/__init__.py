"""What is minimised: models, data terms and operators."""
