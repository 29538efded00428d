// Builds the console into the folder that is named. It runs in the folder of package.json.

import { mkdirSync, readFileSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { build, type BuildOptions, type Metafile } from "esbuild";

const named = process.argv[2];
if (named === undefined) throw new Error("Name the folder to build into: npm run build -- FOLDER");
const folder = resolve(named);

/** The gateway lets a browser keep what is in `assets` for ever, so each name there has a hash. */
async function bundle(entry: string, options: BuildOptions = {}) {
  const { metafile } = await build({
    entryPoints: [entry],
    outdir: join(folder, "assets"),
    entryNames: "[name]-[hash]",
    bundle: true,
    minify: true,
    format: "esm",
    target: ["chrome112", "firefox117", "safari16.5"],
    loader: { ".woff2": "file", ".png": "file" },
    logLevel: "warning",
    ...options,
    metafile: true,
  });
  const made = Object.entries(metafile.outputs).find(([, output]) => output.entryPoint === entry);
  if (!made) throw new Error(`Nothing was made of ${entry}`);
  return { url: relative(folder, made[0]), metafile };
}

function licences(metafiles: Metafile[]): string {
  const files = metafiles.flatMap(({ outputs }) => Object.values(outputs).flatMap(({ inputs }) => Object.keys(inputs)));
  const packages = new Set(files.flatMap((file) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(file)?.[0] ?? []));
  const notices = [...packages].sort().map((path) => {
    const about = JSON.parse(readFileSync(join(path, "package.json"), "utf8")) as Record<string, unknown>;
    const file = readdirSync(path).find((name) => /^licen[cs]e/i.test(name));
    const title = `${String(about.name)} ${String(about.version)} (${String(about.license)})`;
    const credit = `By ${JSON.stringify(about.author)}. It comes with no licence file, and has the standard terms of that licence.`;
    const text = file ? readFileSync(join(path, file), "utf8").trim() : credit;
    return `${title}\n${"=".repeat(title.length)}\n\n${text}\n`;
  });
  return ["The console contains these packages.\n", ...notices].join("\n\n");
}

rmSync(join(folder, "assets"), { recursive: true, force: true });
mkdirSync(folder, { recursive: true });
const worklet = await bundle("src/voice/worklet.ts");
const styles = await bundle("src/styles/main.css");
const script = await bundle("src/main.tsx", { splitting: true, define: { WORKLET_URL: JSON.stringify(worklet.url) } });
for (const name of readdirSync("public")) {
  const text = readFileSync(join("public", name), "utf8");
  writeFileSync(join(folder, name), text.replace("{script}", script.url).replace("{styles}", styles.url));
}
writeFileSync(join(folder, "licences.txt"), licences([script.metafile, styles.metafile]));
