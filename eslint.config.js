import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

const roles = ['dealer', 'user-agent', 'relay', 'server'];
const layers = [['scheme'], ['protocol'], ['platform'], roles, ['status', 'firmware-sim'], ['cli'], ['bench']];

/** A folder imports only from the layers above its own, and the two pure layers do no I/O. */
const layering = layers.flatMap((layer, depth) =>
  layer.map((folder) => {
    const banned = layers
      .slice(depth)
      .flat()
      .filter((other) => other !== folder);
    const patterns = banned.map((other) => ({
      regex: `^(\\.\\./)+${other}/`,
      message: `${folder}/ may not depend on ${other}/.`,
    }));
    if (depth < 2)
      patterns.push({ regex: '^node:(fs|net|tls|http|child_process)', message: `${folder}/ does no I/O.` });
    return { files: [`${folder}/**/*.ts`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
  }),
);

export default defineConfig(
  { ignores: ['dist', 'coverage', '**/*.generated.ts'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    rules: {
      'no-undef': 'off',
      'no-restricted-properties': ['error', { object: 'Math', property: 'random', message: 'Pass randomness in.' }],
    },
  },
  {
    files: layers.flat().map((folder) => `${folder}/**/*.ts`),
    ignores: ['scheme/kernels/assembly/**'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      'no-restricted-syntax': [
        'error',
        {
          selector: "NewExpression[callee.name='HushsumError'][arguments.length<2]",
          message: 'Give the error a code.',
        },
      ],
    },
  },
  layering,
);
