! A Fortran routine that owns a 2D state and advances it. It starts from two Gaussians on (-8, 8)^2.
function run(pointer, plan, nx, ny, steps, out) result(status) bind(c)
  use iso_c_binding
  implicit none
  type(c_funptr), value :: pointer
  type(c_ptr), value :: plan
  integer(c_int64_t), value :: nx, ny, steps
  complex(c_double_complex), intent(out) :: out(ny, nx, 2)
  integer(c_int64_t) :: status

  abstract interface
    function fastdirac_advance(plan, psi, ndim, shape, steps) result(status) bind(c)
      import
      type(c_ptr), value :: plan
      complex(c_double_complex), intent(inout) :: psi(*)
      integer(c_int64_t), value :: ndim, steps
      integer(c_int64_t), intent(in) :: shape(*)
      integer(c_int64_t) :: status
    end function
  end interface

  integer(c_int64_t), parameter :: fastdirac_ok = 1
  procedure(fastdirac_advance), pointer :: advance
  complex(c_double_complex), allocatable :: psi(:, :, :)
  real(c_double) :: x, y
  integer(c_int64_t) :: c, i, j

  ! The axes are reversed, with the component last; the shape that is passed keeps the C order.
  allocate (psi(ny, nx, 2))
  do concurrent (c = 1:2, i = 1:nx, j = 1:ny)
    x = -8 + 16.0_c_double*(i - 1)/nx
    y = -8 + 16.0_c_double*(j - 1)/ny
    psi(j, i, c) = exp(-(x - (c - 1))**2 - y**2/2)
  end do
  call c_f_procpointer(pointer, advance)
  status = advance(plan, psi, 3_c_int64_t, [2_c_int64_t, nx, ny], steps)
  if (status == fastdirac_ok) out = psi
end function
