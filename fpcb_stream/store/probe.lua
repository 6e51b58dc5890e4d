#!lua flags=allow-oom
-- Does nothing. Redis refuses it if it would refuse the store's other scripts. KEYS: any.
return 1
