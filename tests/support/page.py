"""What an operator does on the console's page, for Playwright."""


def press(scope, name):
    scope.get_by_role("button", name=name, exact=True).click()


def row(page, title):
    return page.locator(".row", has=page.locator("strong").get_by_text(title, exact=True))


def choose(page, tab, title):
    open_list(page, tab)
    row(page, title).click()


def open_list(page, tab):
    page.locator("#tabs").get_by_role("button", name=tab).click()


def fill(page, button, **fields):
    dialog = page.get_by_role("dialog")
    for name, value in fields.items():
        field = dialog.locator(f"[name={name}]")
        is_list = field.evaluate("(field) => field.tagName") == "SELECT"
        (field.select_option if is_list else field.fill)(value)
    if button:
        press(dialog, button)


def pick(page, label, typed):
    """Search one of a dialog's lists, and take the first that it finds."""
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("searchbox", name=label).fill(typed)
    dialog.get_by_role("radiogroup", name=label).get_by_role("radio").first.check()


def fact(page, name):
    return page.locator("dt", has_text=name).locator("+ dd")


def point_at(page, tip):
    """Finds a thing on the map as a user would: by the tip that appears under the pointer."""
    return page.wait_for_function(
        """(tip) => {
            const map = document.getElementById("map"), box = map.getBoundingClientRect();
            const shown = document.getElementById("tip");
            for (let clientY = box.top + box.height / 2; clientY > box.top; clientY -= 16)
                for (let clientX = box.left; clientX < box.right; clientX += 16) {
                    const at = {clientX: Math.round(clientX), clientY: Math.round(clientY)};
                    map.dispatchEvent(new MouseEvent("mousemove", {...at, bubbles: true}));
                    if (map.classList.contains("pointing") && shown.textContent.startsWith(tip))
                        return [at.clientX, at.clientY];
                }
        }""",
        arg=tip,
        polling=500,
    ).json_value()
