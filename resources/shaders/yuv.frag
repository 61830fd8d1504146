#version 100

//_DEFINES_

#if defined(EXTERNAL)
#extension GL_OES_EGL_image_external : require
#define SAMPLER samplerExternalOES
#else
#define SAMPLER sampler2D
#endif

precision highp float;

// The picture's bytes, four to a texel in the order blue, green, red, alpha.
uniform SAMPLER tex;
varying vec2 v_coords;
// The picture's width and height, then the texture's.
uniform vec4 sizes;
// 0 for YUYV, 1 for UYVY, 2 for NV12 and 3 for YU12.
uniform float packing;
// As in dormer_pixels::Terms.
uniform vec2 grey_terms;
uniform vec4 chroma_terms;

vec4 word_at(float column, float row) {
    return texture2D(tex, (vec2(column, row) + 0.5) / sizes.zw).bgra;
}

float byte_at(float column, float row) {
    float word = floor(column / 4.0);
    return dot(word_at(word, row), vec4(equal(vec4(column - 4.0 * word), vec4(0, 1, 2, 3))));
}

// Two rows of a YU12 chroma plane share a row of the texture.
float narrow_byte_at(float column, float row) {
    float shared_row = floor(row / 2.0);
    return byte_at(column + (row - 2.0 * shared_row) * 2.0 * sizes.z, sizes.y + shared_row);
}

void main() {
    vec2 pixel = floor(v_coords * sizes.xy);
    vec2 pair = floor(pixel / 2.0);
    vec3 yuv;
    if (packing < 1.5) {
        vec4 word = word_at(pair.x, pixel.y);
        word = packing < 0.5 ? word : word.yxwz;
        yuv = vec3(pixel.x > 2.0 * pair.x ? word.z : word.x, word.yw);
    } else if (packing < 2.5) {
        float row = sizes.y + pair.y;
        yuv = vec3(byte_at(pixel.x, pixel.y), byte_at(2.0 * pair.x, row), byte_at(2.0 * pair.x + 1.0, row));
    } else {
        float v_row = sizes.y / 2.0 + pair.y;
        yuv = vec3(byte_at(pixel.x, pixel.y), narrow_byte_at(pair.x, pair.y), narrow_byte_at(pair.x, v_row));
    }

    float grey = (yuv.x - grey_terms.x) * grey_terms.y;
    vec2 uv = yuv.yz - 128.0 / 255.0;
    vec3 chroma = vec3(chroma_terms.x * uv.y, dot(chroma_terms.yz, uv), chroma_terms.w * uv.x);
    gl_FragColor = vec4(grey + chroma, 1.0);
}
