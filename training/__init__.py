"""Makes the weights of the band's network. It is not part of the installed package."""
