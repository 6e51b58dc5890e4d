"""Finding things on a page."""

PHONE = {"viewport": {"width": 340, "height": 640}, "is_mobile": True, "has_touch": True}
MISS_COLOUR = [184, 66, 10]
HAS_COLOUR = """async (canvas, colour) => {
  await new Promise(requestAnimationFrame);
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  return data.some((_, at) => at % 4 === 0 && colour.every((part, index) => data[at + index] === part));
}"""


def button(page, name):
    return page.get_by_role("button", name=name, exact=True).first


def has_breach_marks(page):
    return page.locator(".day canvas").evaluate(HAS_COLOUR, MISS_COLOUR)
