import { render } from "preact";
import { Frame } from "./frame/Frame";
import { Starting, SignIn } from "./screens/SignIn";
import { resume, session } from "./state/session";

function App() {
  if (session.value === undefined) return <Starting />;
  return session.value ? <Frame session={session.value} /> : <SignIn />;
}

render(<App />, document.body);
void resume();
