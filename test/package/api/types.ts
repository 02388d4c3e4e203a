// What each subpath exports, from the built declarations, with every type that those reach.
import { fileURLToPath } from "node:url";
import ts from "typescript";
import manifest from "../../../package.json" with { type: "json" };

const printer = ts.createPrinter({ removeComments: true });

/** Without `export` or `declare`, which depend on how the build cut its files. */
function print(declaration) {
  const node = ts.isVariableDeclaration(declaration) ? declaration.parent.parent : declaration;
  return printer
    .printNode(ts.EmitHint.Unspecified, node, node.getSourceFile())
    .replace(/^(export )?(declare )?/, "")
    .replace(/^ +/gm, (indent) => indent.slice(indent.length / 2));
}

export function typeSections() {
  const entries = Object.entries(manifest.exports)
    .filter(([, target]) => target.types)
    .map(([path, { types }]) => [
      `ibac${path.slice(1)}`,
      fileURLToPath(new URL(`../../../${types}`, import.meta.url)),
    ]);
  // Other packages' types are left unread, and so stay names.
  const options = { module: ts.ModuleKind.NodeNext, noLib: true, types: [] };
  const host = ts.createCompilerHost(options, true);
  const own = entries[0][1].replace(/[^/\\]*$/, "").replaceAll("\\", "/");
  host.fileExists = (path) => path.startsWith(own) && ts.sys.fileExists(path);
  const program = ts.createProgram(
    entries.map(([, file]) => file),
    options,
    host,
  );
  const checker = program.getTypeChecker();
  const resolved = (symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
  const declarationsOf = (symbol) =>
    (symbol.declarations ?? []).filter(
      (node) => ts.isSourceFile(node.parent) || ts.isVariableDeclaration(node),
    );

  const exported = entries.map(([, file]) =>
    checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file))),
  );
  const shown = new Set(exported.flat().map(resolved));
  const reach = (node, found) => {
    const named = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    const symbol = named && resolved(named);
    if (symbol && !shown.has(symbol)) {
      shown.add(symbol);
      for (const declaration of declarationsOf(symbol)) reach(declaration, found.add(declaration));
    }
    ts.forEachChild(node, (child) => reach(child, found));
  };
  return entries.map(([name], index) => {
    const symbols = exported[index].toSorted((a, b) => (a.name < b.name ? -1 : 1));
    const lines = symbols.flatMap((symbol) => {
      const typeOnly =
        resolved(symbol).flags & ts.SymbolFlags.Value &&
        symbol.declarations.some(ts.isTypeOnlyExportDeclaration);
      return declarationsOf(resolved(symbol)).map(
        (node) => `export ${typeOnly ? "/* as a type */ " : ""}${print(node)}`,
      );
    });
    const reached = new Set();
    for (const node of symbols.map(resolved).flatMap(declarationsOf)) reach(node, reached);
    return [name, [...lines, ...[...reached].map(print).sort()], "ts"];
  });
}
