import ts from "typescript";

const RESOLUTIONS = {
  node16: { module: "node16" },
  bundler: { module: "esnext", moduleResolution: "bundler" },
};

/**
 * The errors of `tsc --strict`, with `skipLibCheck` off, under each kind of resolution.
 * Only the files that `checked` matches are checked, since other packages' declarations take most of the time.
 */
export function compileErrors(project, files, checked) {
  return Object.entries(RESOLUTIONS).flatMap(([name, resolution]) => {
    const given = { strict: true, skipLibCheck: false, noEmit: true, target: "es2022", ...resolution };
    const { options, errors } = ts.convertCompilerOptionsFromJson(given, project);
    const host = { ...ts.createCompilerHost(options), getCurrentDirectory: () => project };
    host.jsDocParsingMode = ts.JSDocParsingMode.ParseNone;
    const program = ts.createProgram(files, options, host);
    const sources = program
      .getSourceFiles()
      .filter((file) => files.includes(file.fileName) || checked.test(file.fileName));
    return [
      ...errors,
      ...program.getOptionsDiagnostics(),
      ...program.getGlobalDiagnostics(),
      ...sources.flatMap((file) => [
        ...program.getSyntacticDiagnostics(file),
        ...program.getSemanticDiagnostics(file),
      ]),
    ].map((error) => `${name}: ${ts.formatDiagnostic(error, host)}`);
  });
}
