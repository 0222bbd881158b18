"""The one time loop: step, halve, record, checkpoint, stop. It knows no equation."""
