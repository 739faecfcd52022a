"""Orders of stimuli for tasks whose conditions depend on the answers (Cordes et al. 2012).

A sequence holds a class number for each slot of the session, or `NULL` for a null trial.
"""
