"""Reading tables of numbers from text, FITS and VOTable files, with their line numbers."""
