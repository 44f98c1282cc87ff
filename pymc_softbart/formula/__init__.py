"""From text and a frame to named columns and descriptions of terms. Nothing here knows PyMC."""
