// A printed page has everything that is folded.
{
  let folded = [];
  addEventListener("beforeprint", () => {
    folded = [...document.querySelectorAll("details:not([open])")];
    folded.forEach(each => each.open = true);
  });
  addEventListener("afterprint", () => folded.forEach(each => each.open = false));
}
