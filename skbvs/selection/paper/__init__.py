"""The methods of Rossell and Rubio (2018): modes, integrals and enumeration."""
