import { useEffect, useState } from "preact/hooks";

const GUARD_MS = 600;

/** A bar for a button that has just appeared, which a second touch meant for the last screen must not press. */
export function useGuard(): string | null {
  const [isGuarded, setGuarded] = useState(true);
  useEffect(() => {
    const timer = setTimeout(() => setGuarded(false), GUARD_MS);
    return () => clearTimeout(timer);
  }, []);
  return isGuarded ? "That touch came too soon. Touch it again." : null;
}
