const ALPHABET = new Intl.Collator("en", { numeric: true });

// Sorts a table by a column. The first click sorts numbers descending and text ascending. Missing numbers stay last.
function sortBy(table, heading) {
  const [column, isNumber, before] = [heading.cellIndex, heading.classList.contains("number"), heading.getAttribute("aria-sort")];
  const sign = (before ? before === "ascending" : isNumber) ? -1 : 1;
  for (const each of table.tHead.rows[0].cells) each.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const order = (a, b) =>
    isNumber ? !a.dataset.key - !b.dataset.key || sign * (a.dataset.key - b.dataset.key) : sign * ALPHABET.compare(a.textContent, b.textContent);
  const body = table.tBodies[0];
  body.append(...[...body.rows].sort((a, b) => order(a.cells[column], b.cells[column])));
}

async function visit(maps, { view, moment }) {
  const [first] = maps.elements;
  byId("atlas").scrollIntoView();
  first.focus({ preventScroll: true });
  if (moment) await maps.setMoment(Number(moment));
  if (!view) return;
  await maps.goTo(view.split(",").map(Number));
  maps.pointAtCentre(first);
}

function enliven(table, maps) {
  for (const heading of table.tHead.rows[0].cells) heading.addEventListener("click", () => sortBy(table, heading));
  if (!maps) return;
  for (const row of table.querySelectorAll("[data-view], [data-moment]")) {
    const button = Object.assign(document.createElement("button"), { type: "button", title: "Show on the map" });
    button.append(...row.cells[0].childNodes);
    row.cells[0].append(button);
    row.addEventListener("click", () => visit(maps, row.dataset));
  }
}
