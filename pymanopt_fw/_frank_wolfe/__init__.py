"""Weber and Sra's Riemannian Frank-Wolfe method and its three stochastic variants."""
