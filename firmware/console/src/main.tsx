import { render } from "preact";

render(<h1>Talkgate</h1>, document.body);
