"""The fish biology that the models share: survival, catch, recruitment and what a survey sees."""
