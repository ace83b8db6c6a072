"""What every latent Gaussian model here shares: priors, likelihoods, Cholesky algebra, Laplace and NUTS.

The mode comes from Gauss-Newton steps, and hyperparameters from the Laplace marginal. Nothing here knows of malaria.
"""
