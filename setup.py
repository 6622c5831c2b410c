import os
from glob import glob

from setuptools import Extension, find_packages, setup

NAME = "creve_ros"


def kernels() -> list[Extension]:
    """The hot loops, compiled where that is possible. Otherwise the same files run as plain Python."""
    try:
        from Cython.Build import cythonize
    except ImportError:
        return []
    sources = [path.removesuffix(".pxd") for path in sorted(glob(f"{NAME}/core/kernels/*.pxd"))]
    directives = {"language_level": 3, "annotation_typing": False, "wraparound": False}
    flags = [] if "-O" in os.environ.get("CFLAGS", "") else ["-O2", "-fno-math-errno"]
    extensions = [
        Extension(path.replace("/", "."), [f"{path}.py"], extra_compile_args=[*flags, "-g0"]) for path in sources
    ]
    extensions = cythonize(extensions, build_dir="build/kernels", compiler_directives=directives, quiet=True)
    for extension in extensions:
        extension.optional = True
    return extensions


setup(
    name=NAME,
    version="0.2.0",
    description="Ego-velocity from a 4D radar and an IMU by the CREVE method.",
    license="MIT",
    maintainer="The creve_ros developers",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed", "core/kernels/*.pxd"]},
    ext_modules=kernels(),
    options={"build_ext": {"parallel": 2}},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*")),
    ],
    install_requires=[
        'backports.zstd; python_version < "3.14"',
        "lz4",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "osqp>=1.0.3",
        "PyYAML>=5.4",
        "rosbags>=0.11.9",
        "scipy>=1.8",
        "tqdm>=4.57",
    ],
    extras_require={
        # ROS 2 as third-party wheels. Never install this extra over a real ROS.
        "standalone": [
            "ros-rclpy[fastrtps]",
            "ros-diagnostic-msgs",
            "ros-geometry-msgs",
            "ros-nav-msgs",
            "ros-rosgraph-msgs",
            "ros-sensor-msgs",
            "ros-std-srvs",
        ],
        "test": [
            "hypothesis",
            "mcap",
            "pytest<8.4",
            "pytest-xdist",
        ],  # launch_pytest, up to Jazzy, breaks with later ones
        "lint": ["mypy~=2.5.0", "ruff~=0.17.8", "types-PyYAML"],
    },
    entry_points={"console_scripts": ["creve = creve_ros.cli:main", "creve_node = creve_ros.ros.main:main"]},
)
