import ts from 'typescript';

const HIDDEN = ts.ModifierFlags.Private | ts.ModifierFlags.Protected;

/**
 * What each declaration file offers, as `Name`, `Name.static` and `Name#member`. The members of an
 * exported interface, such as options, count too. What comes from another package does not.
 */
export function surfacesOf(...entries) {
  const program = ts.createProgram(entries, {
    module: ts.ModuleKind.NodeNext,
    types: [],
    skipLibCheck: true,
  });
  const checker = program.getTypeChecker();
  const isOurs = (node) =>
    !program.isSourceFileFromExternalLibrary(node.getSourceFile()) &&
    !program.isSourceFileDefaultLibrary(node.getSourceFile());
  const membersOf = (type) =>
    checker
      .getPropertiesOfType(type)
      .filter(({ declarations }) =>
        declarations?.some((node) => isOurs(node) && !(ts.getCombinedModifierFlags(node) & HIDDEN)),
      )
      .map((member) => checker.symbolToString(member));
  const namesOf = (exported) => {
    const { name } = exported;
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
    const statics = symbol.flags & ts.SymbolFlags.Value ? membersOf(checker.getTypeOfSymbol(symbol)) : [];
    const members =
      symbol.flags & ts.SymbolFlags.Type ? membersOf(checker.getDeclaredTypeOfSymbol(symbol)) : [];
    return [name, ...statics.map((each) => `${name}.${each}`), ...members.map((each) => `${name}#${each}`)];
  };
  return entries.map((entry) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)))
      .flatMap(namesOf)
      .sort(),
  );
}
