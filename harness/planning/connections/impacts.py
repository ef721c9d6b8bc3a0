def impacts(script, outcome, job):
    return ()
