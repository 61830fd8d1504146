//! Running systems have checkpoints of format 1 during an upgrade, so these bytes never change.

use super::*;
use crate::memory::{self, Purpose};
use crate::pool::Details;

const LINK: &[u8] = &[8, 1, 9, 2, 3, 4, 5, 1, 1, 2, 3, 4, 5, 6, 7, 8, 1, 9, 0, 0, 0, 0, 0, 0, 0];

fn link() -> Link {
    let outbox = Outbox {
        response: Some([1, 2, 3, 4, 5, 6, 7, 8].into()),
        events: vec![[9, 0, 0, 0, 0, 0, 0, 0].into()],
    };
    Link {
        endpoints: [(8, 1), (9, 2)],
        response_index: 3,
        event_index: 4,
        next_event_id: 5,
        outbox,
    }
}

#[track_caller]
fn assert_encoding(device: Device, parts: &[&[u8]]) {
    let (bytes, value) = ([&[77], &parts.concat()[..]].concat(), (77u64, device));
    assert_eq!(postcard::from_bytes::<(u64, Device)>(&bytes).unwrap(), value);
    assert_eq!(postcard::to_stdvec(&value).unwrap(), bytes);
}

#[test]
fn a_display_keeps_its_first_format() {
    let create = DbufCreate {
        dbuf_cookie: 1,
        width: 2,
        height: 3,
        bpp: 4,
        buffer_sz: 5,
        flags: 6,
        gref_directory: 7,
        data_ofs: 8,
    };
    let attach = FbAttach { dbuf_cookie: 1, fb_cookie: 2, width: 3, height: 4, pixel_format: 5 };
    let (viewport, recent, pending_flips) = (Some([1, 2, 3, 4]), vec![2, 6], vec![(7, 8)]);
    let display = Display {
        buffers: vec![(create, Origin::Mapped { crc32: 9 })],
        framebuffers: vec![attach],
        heads: vec![Head { link: link(), viewport, recent, has_picture: true, pending_flips }],
    };
    let buffers = [1, 1, 2, 3, 4, 5, 6, 7, 8, 0, 9];
    let head = [1, 1, 2, 3, 4, 2, 2, 6, 1, 1, 7, 8];
    assert_encoding(
        Device::Display(display),
        &[&[0], &buffers, &[1, 1, 2, 3, 4, 5, 1], LINK, &head],
    );
}

#[test]
fn an_input_device_keeps_its_first_format() {
    let held = Held { keys: [30, 42].into(), contacts: [3].into() };
    assert_encoding(
        Device::Input(Input { endpoint: (8, 1), held }),
        &[&[1, 8, 1, 2, 30, 42, 1, 3]],
    );
}

#[test]
fn a_camera_keeps_its_first_format() {
    let create =
        BufCreate { index: 1, reserved: [0; 3], plane_offset: [2, 3, 4, 5], gref_directory: 6 };
    let all = vec![(create, Origin::Granted { chunks: vec![7, 8] }, true)];
    let camera = Camera {
        link: link(),
        shape: Shape { pixel_format: 1, width: 2, height: 3 },
        rate: Some(Rate { numer: 30, denom: 1 }),
        buffers: CameraBuffers { requested: 4, is_format_fixed: false, all, queue: vec![1] },
        next_frame: Some(99),
    };
    let buffers = [4, 0, 1, 1, 0, 0, 0, 2, 3, 4, 5, 6, 1, 2, 7, 8, 1, 1, 1];
    assert_encoding(
        Device::Camera(camera),
        &[&[2], LINK, &[1, 2, 3, 1, 30, 1], &buffers, &[1, 99]],
    );
}

#[test]
fn a_chunk_keeps_its_first_format() {
    let read = |bytes| {
        let Details { refs, purpose, shape } = postcard::from_bytes(bytes).unwrap();
        (refs, purpose, shape)
    };
    let shape = memory::Shape { width: 1, height: 2, bits_per_pixel: 32 };
    assert_eq!(read(&[2, 8, 9, 0, 0, 1, 2, 32]), (vec![8, 9], Purpose::Display, Ok(shape)));
    assert_eq!(read(&[1, 8, 1, 1, 2, b'n', b'o']), (vec![8], Purpose::Camera, Err("no".into())));
}
