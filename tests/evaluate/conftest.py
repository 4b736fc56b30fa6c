from services.browser import browser, tab  # noqa: F401
