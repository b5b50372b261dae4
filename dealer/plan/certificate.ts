// Says in words why a key design is safe.
import { counted } from '../../protocol/text/wording.js';
import type { KeyDesign } from '../../scheme/designs/design.js';

/** How a design is known to be safe, as a phrase. */
export function describeCertificate({ name, certificate, extensionDegree }: KeyDesign): string {
  switch (certificate.kind) {
    case 'proof':
      return `safe by ${name === 'baseline' ? "the paper's proof" : 'the proof in docs/scheme.md'}`;
    case 'audit':
      return `safe by an exhaustive audit of each party against ${counted(certificate.colludingSets, 'colluding set')}`;
    case 'bound':
      return `safe except with probability 2^-${certificate.failureBits}, for a random γ in GF(p^${extensionDegree})`;
  }
}
