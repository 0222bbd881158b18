// Decodes the scripts and images that packing.py compressed.

async function inflated(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

// Returns an image's values, row by row from the south, with NaN outside the domain.
async function unpacked({ decade, columns, codes }) {
  const bytes = await inflated(codes);
  const values = new Float64Array(bytes.length / 2);
  const powers = Array.from({ length: 40 }, (_, k) => 10 ** (decade + k - 2));
  const column = new Int16Array(columns);
  let step = 0;
  for (let k = 0, i = 0; k < values.length; k++, i = k % columns) {
    step = (i ? step : 0) + bytes[k] + 256 * bytes[values.length + k] - 128;
    column[i] += step;
    const code = column[i];
    const rank = Math.abs(code) - 1;
    if (code === -32768) values[k] = NaN;
    else if (code) values[k] = Math.sign(code) * (100 + (rank % 900)) * powers[(rank / 900) | 0];
  }
  return values;
}
