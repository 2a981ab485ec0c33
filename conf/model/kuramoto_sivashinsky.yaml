_target_: roaf.models.KuramotoSivashinsky
n: 128  # a power of two
length: 100.53096491487338  # 32 pi
dt: 0.5
