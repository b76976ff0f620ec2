"""`python -m tests.engine.frontend.walk SEED FORMS [name ...]` tries every call of some stand-ins, in random forms.

With 0 forms it takes the plain one, and tries the gradients too.
"""

import sys

import numpy as np

from .comparing import DTYPES, VIEWS, Case, Form, compare
from .entries import ENTRIES
from .slopes import compare_slopes

seed, n_forms, wanted = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:]
rng = np.random.default_rng(seed)
for name, (function, lists) in ENTRIES.items():
    for arguments in lists if not wanted or any(word in name for word in wanted) else ():
        forms = [Form(int(rng.choice([1, 2, 5, 20])), rng.choice(DTYPES), rng.choice(VIEWS)) for _ in range(n_forms)]
        for form in forms or [Form()]:
            try:
                compare(Case(function, arguments, form), seed)
                if not n_forms:
                    compare_slopes(Case(function, arguments, Form(2)), seed)
            except AssertionError as error:
                print(f"{name}({arguments}) {tuple(map(str, form))}: {error}", flush=True)
