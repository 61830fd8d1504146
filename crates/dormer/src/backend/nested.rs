//! A window on another desktop.
//!
//! Frames are drawn offscreen by a timed clock, and copied to the window when the desktop asks for
//! one. So a window that is hidden or slow never holds up a guest.

use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use dormer_config::VideoMode;
use smithay::backend::input::{AbsolutePositionEvent, Device, InputEvent, TouchEvent};
use smithay::backend::renderer::gles::GlesRenderer;
use smithay::backend::renderer::{Frame, Renderer as _, Texture};
use smithay::backend::winit::{self, WinitEvent, WinitGraphicsBackend, WinitVirtualDevice};
use smithay::reexports::winit::dpi::PhysicalSize;
use smithay::reexports::winit::platform::wayland::WindowAttributesExtWayland;
use smithay::reexports::winit::window::Window;
use smithay::utils::{Physical, Rectangle, Size, Transform};

use super::Backend;
use crate::cli::RunOptions;
use crate::input::DeviceId;
use crate::output::{Offscreen, SIXTY_HERTZ};
use crate::render::{Gl, Renderer, Surface, Upload, egl};
use crate::state::{Dormer, Loop, listen};

const DEFAULT_SIZE: VideoMode = VideoMode { width: 1280, height: 720, hertz: None };

pub struct Nested {
    /// The software renderer's last frame.
    upload: Option<Upload>,
    /// How many frames the output had submitted at the last request to redraw.
    frames: u64,
    window: WinitGraphicsBackend<GlesRenderer>,
}

impl Nested {
    pub fn open(options: &RunOptions, event_loop: &Loop) -> Result<(Self, Renderer)> {
        let VideoMode { width, height, .. } = options.size.unwrap_or(DEFAULT_SIZE);
        let attributes = Window::default_attributes()
            .with_title("Dormer")
            .with_name("dormer", "dormer")
            .with_inner_size(PhysicalSize::new(width, height));
        ensure!(
            options.gpu.render_device.is_none(),
            "a window is drawn on its desktop's GPU; leave out --render-device"
        );
        egl::check_library()?;
        let (mut window, events) = winit::init_from_attributes::<GlesRenderer>(attributes)
            .map_err(|error| anyhow!("{error}"))
            .context("cannot open a window; check WAYLAND_DISPLAY and DISPLAY, or use --backend headless")?;
        window.window().set_cursor_visible(false);
        let renderer =
            Renderer::choose(&options.gpu, |_| Gl::new(egl::sharing(window.renderer())?, None))?;
        listen(event_loop, events, Dormer::handle_window_event)?;
        Ok((Self { upload: None, frames: 0, window }, renderer))
    }

    pub fn size(&self) -> Size<i32, Physical> {
        self.window.window_size()
    }

    pub fn interval(&self) -> Duration {
        let monitor = self.window.window().current_monitor();
        let millihertz = monitor.and_then(|monitor| monitor.refresh_rate_millihertz());
        Duration::from_secs(1000).checked_div(millihertz.unwrap_or(0)).unwrap_or(SIXTY_HERTZ)
    }

    pub fn follow_frames(&mut self, frames: u64) {
        if std::mem::replace(&mut self.frames, frames) != frames {
            self.window.window().request_redraw();
        }
    }

    fn present(&mut self, frame: &Surface) -> Result<()> {
        let texture = match frame {
            Surface::Texture(texture) => texture.clone(),
            Surface::Memory(canvas) => {
                let (view, renderer) = (canvas.view(), self.window.renderer());
                let area = view.layout().area();
                let upload = Upload::reuse(&mut self.upload, renderer, area, false)?;
                upload.update(renderer, &view, area, area)?;
                upload.texture.clone()
            }
            Surface::Dmabuf(_) => bail!("a window's frames are drawn offscreen"),
        };
        let whole = Rectangle::from_size(self.size());
        {
            let (renderer, mut target) = self.window.bind().map_err(|error| anyhow!("{error}"))?;
            let mut frame = renderer.render(&mut target, whole.size, Transform::Flipped180)?;
            let source = Rectangle::from_size(texture.size()).to_f64();
            let (all, normal) = (&[whole], Transform::Normal);
            Frame::render_texture_from_to(
                &mut frame, &texture, source, whole, all, all, normal, 1.0,
            )?;
            let _ordered_by_the_swap = frame.finish()?;
        }
        self.window.submit(None).map_err(|error| anyhow!("{error}"))
    }
}

impl Dormer {
    fn handle_window_event(&mut self, event: WinitEvent) {
        let Backend::Nested(nested) = &mut self.backend else { return };
        let Some((id, output)) = self.outputs.named(None) else { return };
        let (device, size, rotation) =
            (DeviceId::of(WinitVirtualDevice.id()), output.mode, output.rotation);
        // smithay's `WinitEventLoop` divides a touch's height by the window's width.
        let place = |x: f64, y: f64| {
            rotation.inverse().turn_point((x / f64::from(size.w), y / f64::from(size.h)))
        };
        match event {
            WinitEvent::Redraw => {
                let frame = self.outputs.sinks_mut().next().and_then(|sink| sink.front());
                let Some(frame) = frame else { return };
                self.renderer.finish_drawing(frame);
                if let Err(error) = nested.present(frame) {
                    tracing::warn!("cannot update the window: {error:#}");
                }
            }
            WinitEvent::Resized { size, .. } if size != output.mode && !size.is_empty() => {
                match Offscreen::create(&mut self.renderer, size) {
                    Ok(sink) => {
                        self.outputs.resize(id, size, sink);
                        self.configure_outputs();
                    }
                    Err(error) => tracing::warn!("cannot follow the window's size: {error:#}"),
                }
            }
            WinitEvent::Input(event) => {
                match event {
                    InputEvent::TouchDown { event } => self.touch_down(
                        device,
                        event.slot().into(),
                        id,
                        place(event.x(), event.y()),
                    ),
                    InputEvent::TouchMotion { event } => {
                        self.touch_move(device, event.slot().into(), place(event.x(), event.y()))
                    }
                    event => self.handle_input(event),
                }
                // winit passes on no frames. Without a touch, this sends nothing.
                self.touch_frame();
            }
            WinitEvent::CloseRequested => self.exit = Some(ExitCode::SUCCESS),
            // The releases of keys that are down now will go to another window.
            WinitEvent::Focus(false) => self.device_gone(device),
            WinitEvent::Resized { .. } | WinitEvent::Focus(true) => {}
        }
    }
}
