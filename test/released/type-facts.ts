// The entry points' types as a flat list of facts, one for each member of each union at each path.
import { join } from 'node:path';
import ts from 'typescript';

const ENTRY_POINTS = { agent: 'user-agent', dealer: 'dealer', relay: 'relay', server: 'server' };

/** `takes` is what a program hands to hushsum, `gives` what it gets, and `needs` what it cannot leave out. */
export function typeFacts(root: string) {
  const files = Object.values(ENTRY_POINTS).map((folder) => join(root, 'dist', folder, 'index.d.ts'));
  const program = ts.createProgram(files, {
    strict: true,
    module: ts.ModuleKind.NodeNext,
    lib: ['lib.es2023.d.ts'],
    types: ['node'],
    typeRoots: ['node_modules/@types'],
  });
  const checker = program.getTypeChecker();
  const facts = new Set<string>();
  const isOurs = (symbol) =>
    symbol.declarations?.some((each) => each.getSourceFile().fileName.startsWith(join(root, 'dist')));
  const isHidden = ({ valueDeclaration }) =>
    valueDeclaration && ts.getCombinedModifierFlags(valueDeclaration) & ts.ModifierFlags.NonPublicAccessibilityModifier;

  function walk(type: ts.Type, path: string, way: 'takes' | 'gives', seen: ts.Type[]) {
    const state = (kind: string) => facts.add(`${way} ${path}: ${kind}`);
    const descend = (inner: ts.Type, step: string, innerWay = way) =>
      walk(inner, path + step, innerWay, [...seen, type]);
    if (type.isUnion()) return type.types.forEach((member) => walk(member, path, way, seen));
    if (seen.includes(type)) return;
    if (!(type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection))) return state(checker.typeToString(type));
    if (type.symbol && !isOurs(type.symbol) && !type.symbol.name.startsWith('__')) {
      state(type.symbol.name);
      const inner =
        (type as ts.ObjectType).objectFlags & ts.ObjectFlags.Reference
          ? checker.getTypeArguments(type as ts.TypeReference)
          : [];
      if (/Array$|^Promise$|^Iterable$/.test(type.symbol.name) && !/\d/.test(type.symbol.name)) descend(inner[0], '[]');
      return;
    }
    state('object');
    for (const signature of [...type.getCallSignatures(), ...type.getConstructSignatures()]) {
      for (const [place, parameter] of signature.parameters.entries()) {
        descend(checker.getTypeOfSymbol(parameter), `(${place})`, way === 'gives' ? 'takes' : 'gives');
        const optional = checker.isOptionalParameter(parameter.valueDeclaration as ts.ParameterDeclaration);
        if (way === 'gives' && !optional) facts.add(`needs ${path}(${place})`);
      }
      descend(signature.getReturnType(), '()');
    }
    for (const property of type.getProperties()) {
      if (property.name === 'prototype' || isHidden(property) || (property.declarations && !isOurs(property))) continue;
      descend(checker.getTypeOfSymbol(property), `.${property.name}`);
      if (way === 'takes' && !(property.flags & ts.SymbolFlags.Optional)) facts.add(`needs ${path}.${property.name}`);
    }
    for (const { type: value } of checker.getIndexInfosOfType(type)) descend(value, '.*');
  }

  for (const [index, entry] of Object.keys(ENTRY_POINTS).entries()) {
    for (const exported of checker.getExportsOfModule(
      checker.getSymbolAtLocation(program.getSourceFile(files[index])),
    )) {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      const path = `${entry}/${exported.name}`;
      if (symbol.flags & ts.SymbolFlags.Value) walk(checker.getTypeOfSymbol(symbol), path, 'gives', []);
      // Which way a named type goes shows where a function uses it. Its name and its fields are what is left to keep.
      else {
        facts.add(`type ${path}`);
        for (const { name } of checker.getDeclaredTypeOfSymbol(symbol).getProperties())
          facts.add(`type ${path}.${name}`);
      }
    }
  }
  return [...facts];
}
