/** A key design as the dealer uses it: the product Z = H·N, for many source keys N at once. */
export interface PadSource {
  /** `width` must be a multiple of this: B in an extension field, else 1. */
  readonly granule: number;
  /** `source` is R × width uniform symbols and `pads` is n × width, both row-major. */
  expand(source: Uint32Array, width: number, pads: Uint32Array): void;
}
