// Requests to the gateway's HTTP API.

const PATIENCE_MS = 10_000;

export class Refusal extends Error {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export function isRefusal(error: unknown, code: string): boolean {
  return error instanceof Refusal && error.code === code;
}

export function causeOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export async function request(path: string, options: RequestInit = {}): Promise<Response> {
  let response;
  try {
    response = await fetch(`/api/${path}`, { signal: AbortSignal.timeout(PATIENCE_MS), ...options });
  } catch {
    throw new Refusal("unreachable", "the gateway did not answer");
  }
  if (response.ok) return response;
  const text = await response.text();
  if (!response.headers.get("Content-Type")?.includes("json")) {
    throw new Refusal("failed", text || `the gateway answered ${response.status}`);
  }
  const { code, error } = JSON.parse(text) as { code: string; error: string };
  throw new Refusal(code, error);
}

export async function get<Answer>(path: string): Promise<Answer> {
  return (await (await request(path)).json()) as Answer;
}

export async function post<Answer = unknown>(path: string, body: object): Promise<Answer> {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  return (await (await request(path, options)).json()) as Answer;
}

/** A query string, without the fields that are null. */
export function query(fields: Record<string, string | number | null>): string {
  const given = Object.entries(fields).flatMap(([name, value]) => (value === null ? [] : [[name, String(value)]]));
  return new URLSearchParams(given).toString();
}
