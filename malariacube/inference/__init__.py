"""Latent Gaussian models: the mode by Gauss-Newton, hyperparameters by the Laplace marginal."""
