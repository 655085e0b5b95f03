"""One line of text in the cue window, as an OpenGL texture."""

import numpy as np
from PIL import ImageColor
from pyglet import gl
from pyglet.image import ImageData


class TextLine:
    """PsychoPy's ImageStim takes a whole frame to make, which would delay each new cue."""

    def __init__(self, ink: np.ndarray, colour: str, centre_px: tuple[int, int]) -> None:
        height, width = ink.shape
        pixels = np.empty((height, width, 4), np.uint8)
        pixels[..., :3], pixels[..., 3] = ImageColor.getrgb(colour)[:3], ink[::-1]
        self._texture = ImageData(width, height, "RGBA", pixels.tobytes()).get_texture()
        self._corner_px = centre_px[0] - width // 2, centre_px[1] - height // 2

    def draw(self, window_px: tuple[int, int]) -> None:
        gl.glPushMatrix()
        gl.glLoadIdentity()
        gl.glScalef(2 / window_px[0], 2 / window_px[1], 1)
        gl.glUseProgram(0)
        # PsychoPy leaves its masks on the second texture unit.
        gl.glActiveTexture(gl.GL_TEXTURE1)
        gl.glDisable(gl.GL_TEXTURE_2D)
        gl.glActiveTexture(gl.GL_TEXTURE0)
        gl.glColor4f(1, 1, 1, 1)
        self._texture.blit(*self._corner_px)
        gl.glBindTexture(gl.GL_TEXTURE_2D, 0)
        gl.glPopMatrix()
