"""The model, which joins the steps."""
