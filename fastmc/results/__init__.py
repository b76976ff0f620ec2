"""What the methods return, with plots and exports."""
