// Takes the reader from a table's row to the maps, and back.

// Fills the panel above the maps with a district's own figures, which are those of its row.
function describe(row, isOutlined) {
  const [name, ...figures] = row.cells, section = row.closest("section");
  byId("chosen-name").textContent = name.textContent;
  byId("chosen-outline").textContent = isOutlined ? "(the whole of it, outlined below)" : "(its outline is not among those on the map)";
  byId("chosen-figures").replaceChildren(
    ...figures.map((cell) => made("div", {}, made("dt", {}, cell.dataset.label), made("dd", {}, cell.textContent))),
  );
  const [title, explanation] = ["h2, h3", "p:not(.note)"].map((selector) => section.querySelector(selector)?.textContent ?? "");
  byId("chosen-source").textContent = `${title}${title.endsWith("?") ? "" : "."} ${explanation}`;
}

function linkRows(maps) {
  const [first] = maps.elements, panel = byId("chosen");
  let origin = null;

  function choose(row) {
    const district = row?.dataset.district;
    maps.chosen = maps.districts.find((shape) => String(shape.order) === district);
    panel.hidden = !district;
    if (district) describe(row, Boolean(maps.chosen));
    maps.point(null);
  }

  async function visit(row) {
    const { view, moment, district } = row.dataset;
    origin = row;
    choose(row);
    (district ? panel : byId("atlas")).scrollIntoView();
    (district ? panel : first).focus({ preventScroll: true });
    if (moment) await maps.setMoment(Number(moment));
    if (!view) return;
    await maps.goTo(view.split(",").map(Number));
    if (!district) maps.pointAtCentre(first);
  }

  for (const row of document.querySelectorAll("[data-view], [data-moment]")) {
    row.cells[0].append(made("button", { type: "button", title: "Show on the map" }, ...row.cells[0].childNodes));
    row.addEventListener("click", () => visit(row));
  }
  byId("back").addEventListener("click", () => {
    // Sorting may since have folded the row away.
    (origin.offsetParent ? origin : origin.closest("table")).scrollIntoView({ block: "center" });
    origin.querySelector("button").focus({ preventScroll: true });
  });
  byId("unchoose").addEventListener("click", () => {
    choose(null);
    first.focus({ preventScroll: true });
    maps.goTo(null);
  });
}
