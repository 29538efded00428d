mod root {
    use ice::{Agent, Reply};

    methods!(Agent: new answer);
    fields!(Reply: packet nominated);
}
