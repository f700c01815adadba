"""Nevada charts as people keep them: by calendar period or by age, wide or long."""
