/** Who a client is to Postgres. */
export interface Identity {
  role: string;
  claims: Record<string, unknown>;
  /** The claims as signed, so that numbers keep every digit: the value of `request.jwt.claims`. */
  claimsJson: string;
  /** One entry for each configured setting; null where the token lacks the claim. */
  settings: Record<string, string | null>;
  /** Milliseconds since 1970 at which delivery must stop. */
  expiresAt: number | undefined;
}
