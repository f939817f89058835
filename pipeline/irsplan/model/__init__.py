"""One model, in memory: from parameters and files to gains, plans and their odds. It knows of no workspace."""
