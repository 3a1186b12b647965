"""ISIS and Alouette topside ionograms."""
