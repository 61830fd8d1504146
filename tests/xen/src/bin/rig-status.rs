//! `dormer status --json`, without the libraries that take Dormer seconds to load under emulation.

use dormer_ipc::{Client, Request, socket_path};

fn main() -> Result<(), dormer_ipc::Error> {
    let status: serde_json::Value = Client::connect(&socket_path())?.request(&Request::Status)?;
    println!("{status}");
    Ok(())
}
