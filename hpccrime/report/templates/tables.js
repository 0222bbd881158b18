const ALPHABET = new Intl.Collator("en", { numeric: true });
// A longer table scrolls in its box. On a phone it is folded instead, to as many rows as page.css says.
const MOST_UNFOLDED = 16;

// Sorts a table by a column. The first click sorts keys descending and text ascending. Missing keys stay last.
function sortBy(table, heading) {
  const [column, hasKeys, before] = [heading.cellIndex, "keyed" in heading.dataset, heading.getAttribute("aria-sort")];
  const sign = (before ? before === "ascending" : hasKeys) ? -1 : 1;
  for (const each of table.tHead.rows[0].cells) each.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const order = (a, b) =>
    hasKeys ? !a.dataset.key - !b.dataset.key || sign * (a.dataset.key - b.dataset.key) : sign * ALPHABET.compare(a.textContent, b.textContent);
  const body = table.tBodies[0];
  body.append(...[...body.rows].sort((a, b) => order(a.cells[column], b.cells[column])));
}

// Marks a table that fits its box with all its rows. cards.css shows any other as cards, so none is cut off.
function measure(table) {
  const box = table.parentElement, wasFolded = table.classList.contains("folded");
  table.classList.add("fits");
  table.classList.remove("folded");
  table.classList.toggle("fits", box.scrollWidth <= box.clientWidth);
  table.classList.toggle("folded", wasFolded);
}

function addFold(table) {
  const button = made("button", { type: "button", className: "fold" });
  const toggle = () => {
    const isFolded = table.classList.toggle("folded");
    button.textContent = isFolded ? `Show all ${table.tBodies[0].rows.length.toLocaleString("en")} rows` : "Show only the first rows";
    button.setAttribute("aria-expanded", !isFolded);
    return isFolded;
  };
  button.addEventListener("click", () => toggle() && button.scrollIntoView({ block: "center" }));
  table.parentElement.classList.add("tall");
  table.parentElement.after(button);
  toggle();
}

function arrangeTables() {
  const tables = document.querySelectorAll(".sortable");
  byId("cards").media = "screen";
  for (const table of tables) {
    for (const heading of table.tHead.rows[0].cells) heading.addEventListener("click", () => sortBy(table, heading));
    if (table.tBodies[0].rows.length > MOST_UNFOLDED) addFold(table);
  }
  let width = null;
  const measureAll = () => {
    // A phone's window also changes its height while it scrolls.
    if (width === innerWidth || matchMedia("print").matches) return;
    width = innerWidth;
    tables.forEach(measure);
  };
  addEventListener("resize", measureAll);
  measureAll();
}
