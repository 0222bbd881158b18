async function start() {
  arrangeTables();
  const library = document.createElement("script");
  library.textContent = new TextDecoder().decode(await inflated(byId("library").textContent));
  document.head.append(library);
  const { atlas, charts } = JSON.parse(byId("data").textContent);
  const maps = atlas && new Maps(atlas);
  await maps?.start();
  if (maps) linkRows(maps);
  document.body.dataset.usable = Math.round(performance.now());

  async function drawCharts() {
    for (const [k, element] of document.querySelectorAll(".chart").entries()) {
      await new Promise((resolve) => setTimeout(resolve)); // Yield between charts, so that the maps stay responsive.
      await drawChart(element, charts[k]);
    }
  }
  addEventListener("resize", () => matchMedia("print").matches || Promise.all([maps?.show(), drawCharts()]));
  await drawCharts();
  document.body.dataset.ready = Math.round(performance.now());
}

start();
