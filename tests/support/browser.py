import os

from bench.browser import chromium, resize

__all__ = ["chromium", "resize", "shoot", "texts"]


def texts(browser, selector):
    return browser.execute_script(
        "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)", selector
    )


def shoot(browser, name):
    """Set SCREENSHOTS to a folder to keep them."""
    if folder := os.environ.get("SCREENSHOTS"):
        browser.save_screenshot(f"{folder}/{name}.png")
